#include "hw/sim/slave.h"

#include "sdt/profile.h"

#include <stdio.h>
#include <stdlib.h>

static void map_point(struct sim_slave *slave, const struct sdt_point *point)
{
    struct sim_cell *cells = slave->cells[point->table];
    struct sdt_range written = sdt_point_write_range(point);
    bool aligned = slave->rules.even_alignment && !sdt_table_is_bits(point->table);

    for (unsigned i = 0; i < point->length; i++) {
        cells[sdt_point_address(point, i)].readable |= point->readable;
        if (aligned)
            cells[sdt_point_address(point, i) ^ 1].readable |= point->readable;
        if (point->writable)
            slave->cells[written.table][written.first + i].writable = true;
    }
    if (point->writable)
        slave->cells[written.table][written.first].starts_value = true;
}

struct sim_slave *sim_slave_new(int id, struct sdt_profile *profile)
{
    struct sim_slave *slave = calloc(1, sizeof *slave);

    if (!slave) {
        sdt_profile_unref(profile);
        return NULL;
    }
    slave->id = id;
    slave->profile = profile;
    slave->rules = profile->rules;
    for (size_t i = 0; i < profile->point_count + profile->hidden_count; i++)
        map_point(slave, &profile->points[i]);
    for (size_t i = 0; i < slave->rules.write_block_count; i++) {
        const struct sdt_range *block = &slave->rules.write_blocks[i];

        for (int address = block->first; address <= block->last; address++) {
            slave->cells[block->table][address].readable = true;
            slave->cells[block->table][address].writable = true;
        }
    }
    return slave;
}

void sim_slave_free(struct sim_slave *slave)
{
    sdt_profile_unref(slave->profile);
    free(slave);
}

void sim_slave_load(const struct sim_slave *slave, const struct sdt_point *point, uint16_t *words)
{
    struct sdt_range ranges[SDT_MAX_WORDS];
    size_t count = sdt_point_ranges(point, ranges);

    for (const struct sdt_range *range = ranges; range < ranges + count; range++) {
        for (int address = range->first; address <= range->last; address++)
            *words++ = slave->cells[range->table][address].value;
    }
}

bool sim_slave_get(const struct sim_slave *slave, const struct sdt_point *point,
                   char value[SDT_VALUE_SIZE])
{
    uint16_t words[SDT_MAX_WORDS];

    sim_slave_load(slave, point, words);
    return sdt_decode(point, words, value);
}

static void store_words(struct sim_slave *slave, const struct sdt_point *point,
                        const uint16_t *words, bool pin)
{
    uint16_t others = point->mask ? (uint16_t)~point->mask : 0;

    for (unsigned i = 0; i < point->length; i++) {
        struct sim_cell *cell = &slave->cells[point->table][sdt_point_address(point, i)];

        if (pin || !cell->pinned)
            cell->value = (cell->value & others) | words[i];
        cell->pinned |= pin;
    }
}

bool sim_slave_store_text(struct sim_slave *slave, const struct sdt_point *point, const char *text,
                          bool pin, char reason[SDT_REASON_SIZE])
{
    uint16_t words[SDT_MAX_WORDS];
    uint16_t exponent[SDT_MAX_WORDS];

    if (point->exponent)
        sim_slave_load(slave, point->exponent, exponent);
    if (!sdt_encode_text(point, text, words, reason) ||
        (point->exponent && !sdt_encode_with_exponent(point, exponent, words, reason)))
        return false;
    store_words(slave, point, words, pin);
    return true;
}

bool sim_slave_store_number(struct sim_slave *slave, const struct sdt_point *point, double number,
                            bool pin)
{
    char text[64];
    char reason[SDT_REASON_SIZE];

    snprintf(text, sizeof text, "%.*f", point->kind == SDT_KIND_FLOAT ? 2 : 0, number);
    return sim_slave_store_text(slave, point, text, pin, reason);
}

static void advance_counters(struct sim_slave *slave, const struct sim_exchange *exchange)
{
    for (size_t i = 0; i < slave->counter_count; i++) {
        const struct sdt_point *point = slave->counters[i];
        char value[SDT_VALUE_SIZE];

        if (!sim_exchange_covers(exchange, point->table, point->address, point->address))
            continue;
        if (!sim_slave_get(slave, point, value) ||
            !sim_slave_store_number(slave, point, strtod(value, NULL) + 1, true))
            sim_slave_store_number(slave, point, 0, true);
    }
}

static bool is_oversized(const struct sdt_rules *rules, const struct sim_exchange *exchange)
{
    uint16_t limit = sdt_table_is_bits(exchange->table) ? rules->max_bits : rules->max_registers;

    return limit != 0 && exchange->count > limit;
}

static bool breaks_read_rules(const struct sdt_rules *rules, const struct sim_exchange *exchange)
{
    for (size_t i = 0; i < rules->never_read_count; i++) {
        const struct sdt_range *range = &rules->never_read[i];

        if (sim_exchange_covers(exchange, range->table, range->first, range->last))
            return true;
    }
    return rules->even_alignment && !sdt_table_is_bits(exchange->table) &&
           (exchange->address % 2 != 0 || exchange->count % 2 != 0);
}

static bool serve_read(struct sim_slave *slave, struct sim_exchange *exchange)
{
    const struct sim_cell *cells = &slave->cells[exchange->table][exchange->address];
    bool refused = breaks_read_rules(&slave->rules, exchange);

    for (size_t i = 0; i < exchange->count; i++)
        refused |= !cells[i].readable && slave->holes != SIM_HOLES_ZERO;
    if (refused) {
        exchange->exception = MODBUS_EXCEPTION_ILLEGAL_DATA_ADDRESS;
        return slave->holes != SIM_HOLES_SILENT;
    }
    advance_counters(slave, exchange);
    for (size_t i = 0; i < exchange->count; i++)
        exchange->values[i] = cells[i].readable ? cells[i].value : 0;
    exchange->has_values = true;
    return true;
}

static bool lacks_function(const struct sdt_rules *rules, uint8_t function)
{
    if (function == MODBUS_FC_WRITE_SINGLE_COIL)
        return rules->fc15_only;
    if (rules->write_function == SDT_WRITE_FC06_ONLY)
        return function == MODBUS_FC_WRITE_MULTIPLE_REGISTERS;
    return rules->write_function == SDT_WRITE_FC16_ONLY &&
           function == MODBUS_FC_WRITE_SINGLE_REGISTER;
}

static uint8_t write_exception(const struct sim_slave *slave, const struct sim_exchange *exchange)
{
    const struct sim_cell *cells = &slave->cells[exchange->table][exchange->address];
    size_t values = 0;

    if (lacks_function(&slave->rules, exchange->function))
        return MODBUS_EXCEPTION_ILLEGAL_FUNCTION;
    for (size_t i = 0; i < exchange->count; i++) {
        if (!cells[i].writable)
            return MODBUS_EXCEPTION_ILLEGAL_DATA_ADDRESS;
        values += cells[i].starts_value;
    }
    for (size_t i = 0; i < slave->rules.write_block_count; i++) {
        const struct sdt_range *block = &slave->rules.write_blocks[i];

        if (!sim_exchange_covers(exchange, block->table, block->first, block->last))
            continue;
        if (exchange->address > block->first || exchange->address + exchange->count <= block->last)
            return MODBUS_EXCEPTION_SLAVE_OR_SERVER_FAILURE;
        values = 1;
    }
    return slave->rules.one_value_a_write && values > 1 ? MODBUS_EXCEPTION_ILLEGAL_DATA_VALUE : 0;
}

static void store_written(struct sim_slave *slave, struct sim_cell *cell,
                          const struct sim_exchange *exchange, unsigned address, uint16_t max)
{
    uint16_t value = exchange->values[address - exchange->address];

    sim_lag_store(&slave->lag, &cell->value, value > max ? max : value, exchange->start);
}

/* What is written at a point's writeAddress is then read at its address. */
static void follow_write(struct sim_slave *slave, const struct sim_exchange *exchange, uint16_t max)
{
    for (size_t i = 0; i < slave->profile->point_count; i++) {
        const struct sdt_point *point = &slave->profile->points[i];
        struct sdt_range range = sdt_point_write_range(point);

        if (!point->has_write_address ||
            !sim_exchange_covers(exchange, range.table, range.first, range.last))
            continue;
        for (unsigned word = 0; word < point->length; word++) {
            unsigned address = range.first + word;

            if (sim_exchange_covers(exchange, range.table, address, address))
                store_written(slave, &slave->cells[point->table][sdt_point_address(point, word)],
                              exchange, address, max);
        }
    }
}

static void serve_write(struct sim_slave *slave, struct sim_exchange *exchange, uint16_t max)
{
    struct sim_cell *cells = &slave->cells[exchange->table][exchange->address];

    exchange->exception = write_exception(slave, exchange);
    if (exchange->exception)
        return;
    for (unsigned i = 0; i < exchange->count; i++)
        store_written(slave, &cells[i], exchange, exchange->address + i, max);
    follow_write(slave, exchange, max);
    exchange->applied = true;
}

bool sim_slave_serve(struct sim_slave *slave, struct sim_exchange *exchange, uint16_t max)
{
    sim_lag_catch_up(&slave->lag, exchange->start);
    if (slave->lacks && exchange->function == slave->lacks)
        exchange->exception = MODBUS_EXCEPTION_ILLEGAL_FUNCTION;
    if (exchange->exception)
        return true;
    if (!exchange->writes && slave->whole_reads &&
        (exchange->count != slave->whole_reads || exchange->address % slave->whole_reads != 0))
        return false;
    if (is_oversized(&slave->rules, exchange)) {
        exchange->exception = MODBUS_EXCEPTION_ILLEGAL_DATA_VALUE;
        return !slave->silent_when_oversized;
    }
    if (!exchange->writes)
        return serve_read(slave, exchange);
    serve_write(slave, exchange, max);
    return true;
}
