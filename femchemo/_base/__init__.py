"""What every layer shares: errors, formulas, text and file handling."""
