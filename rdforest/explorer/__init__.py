"""The browser page, and the processes that compute for it."""
