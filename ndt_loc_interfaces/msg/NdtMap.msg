# A whole NDT map at full precision.
std_msgs/Header header
# The bytes of a map file (docs/map-format.md), which carry their own version and checksum.
uint8[] data
