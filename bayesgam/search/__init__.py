"""The search behind `bayesgam.auto`, from the columns of a table to the terms of a formula."""
