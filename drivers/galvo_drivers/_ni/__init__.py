"""NI-DAQmx cards, in this computer or behind a gRPC device server."""
