"""ArviZ and nutpie: imported late and quietly, and made to look alike across their versions."""
