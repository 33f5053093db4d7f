"""What TS 38.211 fixes about an uplink slot. Both a transmitter and a receiver need it."""
