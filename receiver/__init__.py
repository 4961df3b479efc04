"""The running station. Public: `receiver.client`. Everything else is internal."""
