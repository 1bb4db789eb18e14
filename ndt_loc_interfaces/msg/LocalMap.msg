# One sensor frame as NDT cells, with all that a localizer on another host needs.
std_msgs/Header header            # the stamp and frame of the sensor
string odom_frame_id
string base_frame_id
geometry_msgs/Pose base_pose      # of the base in the odometry frame, at the stamp
geometry_msgs/Pose sensor_pose    # of the sensor in the base frame
float64 cell_size                 # m
float32[] means                   # x y z of each cell, m, in the sensor's frame
int16[] covariances               # xx xy xz yy yz zz of each cell, in units of cell_size^2 / 32768
uint16[] counts                   # points in each cell
