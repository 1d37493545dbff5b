"""How far a blurred estimate is from the data: one file for each model of the noise."""
