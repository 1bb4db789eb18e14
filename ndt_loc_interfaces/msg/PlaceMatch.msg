uint32 index                      # places count from 0 in the order in which they were remembered
float64 difference                # lower is closer; below 1 if verified
bool verified                     # registration confirmed it
geometry_msgs/Pose pose           # of the sensor relative to that place, if verified
