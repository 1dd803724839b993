"""What a study gives back: printed tables, `result.json`, its audit trail and its advice."""
