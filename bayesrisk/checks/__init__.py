"""The catalogue of checks: each one's code, thresholds and their reason, message and remedy.

The code that measures what a check judges lies beside what it measures. To find it, search for the
check's name.
"""
