"""What is asked of a contract: its reserve, its premium, its cash flows and its boundary."""
