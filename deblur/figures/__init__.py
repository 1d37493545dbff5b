"""The display stretch, and figures of before and after."""
