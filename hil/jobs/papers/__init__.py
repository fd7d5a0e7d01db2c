"""The four papers' tables and claims, run again and judged."""
