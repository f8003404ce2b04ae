"""HoroPCA, which projects along horospheres."""
