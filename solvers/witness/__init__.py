"""Works out what the checker needs to confirm a claim. Nothing here is trusted."""
