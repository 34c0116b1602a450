"""The classes that `pyfast.functions` exports."""
