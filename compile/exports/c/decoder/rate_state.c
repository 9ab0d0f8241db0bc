#if CORTICUBE_TAKES_COUNTS
#if CORTICUBE_INPUT_MAX == 255 /* then 16 bytes hold a unit */
typedef struct {
    int32_t offset_and_presence;
    unsigned window : 14, carry : 18;
    uint32_t squares;
    uint16_t gain, sum;
} corticube_unit;
#else
typedef struct {
    int64_t offset_and_presence;
    uint64_t squares;
    uint32_t window, carry, sum;
    uint16_t gain;
} corticube_unit;
#endif

typedef struct {
    int64_t usual, between;
    int32_t blocks, epochs, liveliness, quiet_run, far_run, repeats;
    uint32_t fingerprint;
    uint8_t in_loss, loss_epochs, touched; /* the last: some unit is lost, or has returned in this epoch */
    corticube_unit units[CORTICUBE_INPUTS];
} corticube_rates;
#endif
