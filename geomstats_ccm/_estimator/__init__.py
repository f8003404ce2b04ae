"""What the three public estimators share."""
