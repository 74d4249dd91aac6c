"""The models that run unless the settings say otherwise. Naming them loads no compiler."""

DEFAULT_WINDOW = 500
DEFAULT_MODELS = (
    "hs-250",
    "riskmetrics",
    "garch-n",
    "garch-t",
    "igarch-t",
    "gjr-n",
    "gjr-t",
    "gjr-t-fhs",
    "gjr-st",
    "gjr-st-evt",
    "tgarch-st",
    "pooled",
)
# The model that is trained across assets, and the returns that it needs, which 60 closes give.
LEARNED, LEAST_DAYS = "learned", 59
# The ensemble's members, and their shares without and with a realized measure. That is exact
# enough to learn a market's own speed from, which the first member does not do.
LEAD_MEMBERS = {LEARNED: (0.7, 0.35), "tgarch-st": (0.15, 0.55), "gjr-st": (0.15, 0.1)}
# Given as `members`, these have the same shares.
POOLED_MEMBERS = {name.replace(LEARNED, "pooled"): own for name, own in LEAD_MEMBERS.items()}
BOOK_MODEL = "mfhs"
BOOK_MEMBERS = {BOOK_MODEL: (1.0,)}
LONGEST_HORIZON = 60
