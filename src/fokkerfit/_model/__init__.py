"""The model: as the user states it (`Model`), and in scaled units as every method uses it (`Equation`)."""
