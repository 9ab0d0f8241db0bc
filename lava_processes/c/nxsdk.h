/* Ours, not Intel's: all that our C models use of the header that has this name on a board.
 * The calls are those of the one open example. The types behind them are for the simulator alone. */
#ifndef CORTICUBE_NXSDK_H
#define CORTICUBE_NXSDK_H

typedef struct {
    int index;
} lava_port;

typedef struct {
    void (*receive)(int port, int *buffer);
    void (*send)(int port, int *buffer);
} runState;

void recv_vec_dense(runState *run, lava_port *port, int *buffer);
void send_vec_dense(runState *run, lava_port *port, int *buffer);

#endif
