#include "hw/sim/sunspec.h"

#include "sdt/sunspec.h"

#include <string.h>

/* Scale factors come before the values that they scale. */
static const char *const presets[][2] = {
    {"inverter/A_SF", "-2"},
    {"inverter/V_SF", "-1"},
    {"inverter/Hz_SF", "-2"},
    {"inverter/Tmp_SF", "-1"},
    {"inverter/St", "4"},
    {"inverter/PF", "96"},
    {"meter/PF", "96"},
    {"nameplate/WRtg", "5000"},
    {"meter/A_SF", "-2"},
    {"meter/V_SF", "-1"},
    {"meter/Hz_SF", "-2"},
    {"mppt1/DCA_SF", "-2"},
    {"mppt1/DCV_SF", "-1"},
    {"mppt/N", "2"},
    {"mppt1/ID", "1"},
    {"mppt1/DCSt", "4"},
    {"mppt2/ID", "2"},
    {"mppt2/DCSt", "4"},
    {"nameplate/DERTyp", "82"},
    {"storage/ChaSt", "4"},
    {"controls/WMaxLimPct_SF", "-2"},
    {"controls/OutPFSet_SF", "-3"},
    {"controls/WMaxLimPct", "100"},
    {"controls/OutPFSet", "1"},
    {"controls/Conn", "1"},
};

struct sdt_profile *sim_sunspec_profile(void)
{
    const struct sunspec_options options = {true, SUNSPEC_DEFAULT_PERIOD};
    return sunspec_profile(&sunspec_example, &options, NULL);
}

void sim_sunspec_start(struct sim_slave *slave)
{
    struct sim_cell *first = &slave->cells[SDT_HOLDING_REGISTER][sunspec_example.base];
    struct sim_cell *header = first + SUNSPEC_HEADER;
    char reason[SDT_REASON_SIZE];

    if (strcmp(slave->profile->path, SUNSPEC_PROFILE) != 0)
        return;
    first[0].value = SUNSPEC_MARKER_HIGH;
    first[1].value = SUNSPEC_MARKER_LOW;
    for (size_t i = 0; i < sunspec_example.count; i++)
        header += SUNSPEC_HEADER + sunspec_example.models[i].length;
    header->value = SUNSPEC_END;
    for (struct sim_cell *cell = first; cell < header + SUNSPEC_HEADER; cell++)
        cell->readable = true;
    for (size_t i = 0; i < sizeof presets / sizeof presets[0]; i++)
        sim_slave_store_text(slave, sdt_resolve(slave->profile, NULL, presets[i][0]), presets[i][1],
                             true, reason);
}
