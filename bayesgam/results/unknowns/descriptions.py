"""What a summary says of the unknown covariates."""

import numpy as np

from bayesgam.fitted.fitted import Fitted


def describe_unknowns(fitted: Fitted) -> list[str]:
    """Sentences for the head of a response's summary."""
    if (completion := fitted.completion) is None:
        return []
    name, integrals = completion.response, completion.integrals
    units, found = integrals.parts[name].units, []
    for recording, record in zip(completion.recordings, completion.records, strict=True):
        if record.name != name:
            continue
        repeated = np.isin(units, completion.units.get(recording.repeats_name, []))
        kinds = {
            "missing": record.is_missing[units] & ~repeated,
            "censored": ((record.low < record.high) & ~record.is_missing)[units],
            "measured with error": (record.error > 0)[units]
            | (repeated & record.is_unknown[units]),
        }
        counts = [f"{rows.sum():,} {kind}" for kind, rows in kinds.items() if rows.any()]
        found.append(
            f"Of its values, {', '.join(counts)}" if counts else "All its values are known"
        )
    if name in completion.outcomes and (count := int(integrals.open_rows(name).sum())):
        found.append(f"Unknown covariates are integrated out of {count:,} rows")
    return found
