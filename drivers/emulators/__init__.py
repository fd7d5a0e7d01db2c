"""Stand-ins for instruments, which speak their wire protocols as the makers document them."""

# In each emulator's serial number, so that a driver can tell it from hardware.
EMULATED = "EMULATED"
