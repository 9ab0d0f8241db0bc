/* Notices that some of the units have fallen silent, so that their rates are not followed. All of this runs at the end
 * of a window, when a unit's `window` holds the windows for which it has been silent. */

typedef struct {
    int64_t mean, weight;
    int32_t largest_weight, units;
} absentees;

/* By how much `amounts` exceed what the unit's running mean gives in so many windows. */
SELDOM int64_t excess(int64_t amounts, uint32_t windows, const corticube_unit *unit, int32_t i) {
    return (amounts * AMOUNT << FINER) - (int64_t)(windows * WINDOW_BLOCKS) * mean_of(unit, i);
}

SELDOM int is_followed(const corticube_unit *unit, int32_t i) {
    if (presence_of(unit) > PRESENT) return 0;
    return presence_of(unit) == WEAK || unit->window < WINDOWS || -excess(0, unit->window, unit, i) < ABSENT_SPIKES;
}

/* Spares most silent units the division for their means. It never misses one that is overdue. */
INLINED int may_be_overdue(const corticube_unit *unit, int32_t i) {
    int64_t above_gained_mean = (int64_t)units_constants[i].trained_mean - offset_of(unit) + 1;
    return above_gained_mean * (int32_t)(unit->window * WINDOW_BLOCKS) >= (OVERDUE_SPIKES / UNITY) * (int32_t)unit->gain;
}

/* By the epoch's windows up to the unit's last spike. */
INLINED void judge_rate(corticube_unit *unit, int32_t i, uint32_t windows) {
    if (presence_of(unit) > PRESENT || unit->window >= windows) return;
    set_presence(unit, excess(2 * (int64_t)unit->sum, windows - unit->window, unit, i) >= 0 ? PRESENT : WEAK);
}

/* Returns whether it is. A running mean that the unit has not borne out counts for half. */
APART int count_if_missing(absentees *missing, const corticube_unit *unit, int32_t i) {
    int32_t presence = presence_of(unit), mean = mean_of(unit, i);
    if (presence != LOST) {
        if (presence == GONE || (presence != PRESENT && unit->window < TELLING_WINDOWS)) return 0;
        if ((int64_t)(int32_t)(unit->window * WINDOW_BLOCKS) * mean < OVERDUE_SPIKES) return 0;
    }
    int32_t weight = presence == PRESENT || presence == LOST ? mean : mean >> 1;
    if (weight > missing->largest_weight) missing->largest_weight = weight;
    missing->mean += mean;
    missing->weight += weight;
    missing->units++;
    return 1;
}

/* In a rest the other units slow down too. And one noisy channel can hold any share of the spikes. */
INLINED void watch_for_loss(corticube_rates *rates, absentees *missing, int64_t spikes) {
    int others_go_on = rates->in_loss || 2 * spikes >= WINDOW_BLOCKS * (rates->usual - missing->mean);
    int large_share = (missing->weight - missing->largest_weight) * UNITY >= LOST_SHARE * rates->usual;
    uint32_t least_windows = rates->in_loss ? TELLING_WINDOWS : 0; /* a sound unit's brief pause is no part of a loss */
    rates->in_loss = missing->units >= FEWEST_LOST_UNITS && large_share && others_go_on;
    if (!rates->in_loss) return;
    ROLLED
    for (int32_t i = 0; i < CORTICUBE_INPUTS; i++)
        if (rates->units[i].window >= least_windows && count_if_missing(missing, rates->units + i, i))
            set_presence(rates->units + i, LOST);
}

INLINED int is_touched(const corticube_unit *unit) { return presence_of(unit) == LOST || presence_of(unit) == RETURNED; }

/* Ends a loss that has lasted too long, and gives up the units that a loss has left behind. */
SELDOM void settle_loss(corticube_rates *rates) {
    int touched = 0;
    ROLLED
    for (int32_t i = 0; i < CORTICUBE_INPUTS; i++) touched |= is_touched(rates->units + i);
    rates->loss_epochs = (uint8_t)(touched ? within(rates->loss_epochs + 1, 0, MOST_LOSS_EPOCHS) : 0);
    int lasted = rates->in_loss && rates->loss_epochs == MOST_LOSS_EPOCHS;
    if (lasted) rates->in_loss = rates->loss_epochs = 0;
    ROLLED
    for (int32_t i = 0; i < CORTICUBE_INPUTS; i++) {
        corticube_unit *unit = rates->units + i;
        if (lasted && is_touched(unit) && excess(RETURN_SHARE * (int64_t)unit->sum, WINDOWS, unit, i) > 0)
            set_presence(unit, WEAK); /* it fires on and off, and that is to be followed */
        else if (presence_of(unit) == LOST && !rates->in_loss) set_presence(unit, GONE);
    }
}
