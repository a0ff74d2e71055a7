"""PrEP: who is indicated, who starts, and follow-up."""
