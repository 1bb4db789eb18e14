# One sensor frame as NDT cells, with all that a localizer on another host needs.
std_msgs/Header header            # the stamp and frame of the sensor
string odom_frame_id
string base_frame_id
geometry_msgs/Pose base_pose      # of the base in the odometry frame, at the stamp
geometry_msgs/Pose sensor_pose    # of the sensor in the base frame
float64 cell_size                 # m
float64 mean_unit                 # m
int16[] means                     # x y z of each cell in the sensor's frame, in units of mean_unit
# Each cell's covariance is L L^T. These are L's xx yx yy zx zy zz, in units of cell_size / 250.
int8[] factors
uint16[] counts                   # points in each cell
