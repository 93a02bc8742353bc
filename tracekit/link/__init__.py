"""The link: its options, the budget, CSI, rate models and HARQ."""
