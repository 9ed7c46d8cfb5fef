"""The paper's settings as ordinary study files."""
