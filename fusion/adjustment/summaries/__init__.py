"""What each window hands over to the adjustment, and those summaries joined into one record."""
