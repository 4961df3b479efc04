"""The protocols of KrakenSDR's two firmwares: heimdall_daq_fw, and heimdall_v2."""
