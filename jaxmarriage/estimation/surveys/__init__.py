"""From micro data to moments and their sampling error, under a survey's design."""
