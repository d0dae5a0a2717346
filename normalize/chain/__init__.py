"""Methods in sequence: SPECs, fitting, applying, streaming and the model file."""
