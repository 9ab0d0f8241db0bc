/* In the simulator, a C model's calls lead back to the Python ports of its process. */
#include "nxsdk.h"

void recv_vec_dense(runState *run, lava_port *port, int *buffer) { run->receive(port->index, buffer); }

void send_vec_dense(runState *run, lava_port *port, int *buffer) { run->send(port->index, buffer); }
