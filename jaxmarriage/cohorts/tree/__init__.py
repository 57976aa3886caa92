"""The tree of lanes behind connected transitions, for any model of one cohort.

`StateEconomy` and `Cohorts` each supply the three methods of `Lanes`, and say what to count.

- A pool is the singles of one age, by type.
- A lane is one cohort under one belief, from some age on. Its unknown is its pool at each age.
- A branch is a lane that begins at some news, with the people whom its parent lane had then.
- A tree is all the lanes of regions that differ only in their reforms.
- A pass is one run of a lane, backward through values and forward through people.
- The chain solves a tree one lane at a time, as on a CPU; waves are a few batches, as on a GPU.
- A tally is one cohort's totals in one year. The census arranges tallies by region and year.
"""
