"""What the figures call the forces and the moments."""

FORCES = {
    "quality_mean": "Match quality",
    "skill_demand": "Skill demand",
    "gender_ratio": "Gender wage ratio",
    "wage_variance": "Wage risk",
    "law": "Divorce law",
}
SYMBOLS = dict(zip(("mu", "lambda_E", "lambda_G", "lambda_omega", "law"), FORCES, strict=True))
"""The forces under the paper's symbols, which key its published results."""
COLLEGE = {"entering_college_men": "College, men", "entering_college_women": "College, women"}
