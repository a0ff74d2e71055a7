"""The thresholds from which a finding is reported."""

#: A conflict is reported below this adjusted p-value: the risk of any false alarm in a run.
LEVEL = 0.01
#: A sensitivity counts from here, as in priorsense (Kallioinen et al. 2023).
SENSITIVE = 0.05
