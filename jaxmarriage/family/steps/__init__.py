"""The steps of a period. Each gives values backwards, and moves mass forwards by the same law.

Mass moves by the transpose of the law that gave the values. Look-ups and lives call the same steps
between the nodes. All households go through one saving kernel, in blocks on a CPU. A solve keeps
every age's values, plans and mass; one that needs only moments keeps what the forward pass reads.
"""
