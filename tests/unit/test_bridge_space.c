/* The address space, and what it lets a client write. */
#include "bridge/node.h"

#include <math.h>
#include <setjmp.h>
#include <stdio.h>

#include <cmocka.h>

#define TYPE(name) (&UA_TYPES[UA_TYPES_##name])
#define SCALAR(name, c_type, number) (&(UA_Variant){.type = TYPE(name), .data = &(c_type){number}})

static struct space *space;
static struct node *device;
static uint16_t ns;

static int open_space(void **state)
{
    (void)state;
    space = space_open();
    ns = space_namespace(space, "urn:test");
    device = space_add(space, &(struct node_spec){.ns = ns, .id = "lamp", .name = "lamp"});
    return 0;
}

static int close_space(void **state)
{
    (void)state;
    space_close(space);
    return 0;
}

static struct node *add_variable(const char *name, struct node_spec spec)
{
    spec.kind = NODE_VARIABLE;
    spec.parent = device;
    spec.name = name;
    return space_add(space, &spec);
}

static void nodes_are_found_until_they_are_removed(void **state)
{
    char name[16];
    size_t count = 0;

    (void)state;
    for (int i = 0; i < 1000; i++) {
        snprintf(name, sizeof name, "v%d", i);
        assert_non_null(add_variable(name, (struct node_spec){.unit = "W"}));
    }
    assert_null(add_variable("v7", (struct node_spec){0}));
    node_link(space_find(space, ns, "lamp/v1"), space_standard(space, UA_NS0ID_ORGANIZES),
              space_find(space, ns, "lamp/v0"));
    node_remove(space_find(space, ns, "lamp/v0"));
    node_remove(space_find(space, ns, "lamp/v500"));
    node_remove(space_find(space, ns, "lamp/v999"));
    assert_null(space_find(space, ns, "lamp/v500/EngineeringUnits"));
    assert_null(space_find(space, ns, "lamp/v1")->extras->links);
    assert_non_null(add_variable("last", (struct node_spec){0}));
    for (const struct node *child = device->children; child; child = child->next)
        count++;
    assert_int_equal(count, 998);
    assert_int_equal(space_variable_count(space), 998);
    assert_string_equal(device->children->previous->name, "last");
}

static void a_watched_node_keeps_its_watchers_while_it_is_absent(void **state)
{
    struct node *level = add_variable("level", (struct node_spec){0});
    const UA_NodeId id = UA_NODEID_STRING(ns, "lamp/level");

    (void)state;
    node_set_value(level, SCALAR(INT32, UA_Int32, 7), UA_STATUSCODE_GOOD, 1);
    node_watch(level);
    node_remove(level);
    assert_null(space_find(space, ns, "lamp/level"));
    assert_int_equal(node_data_value(space_lookup(space, &id)).status,
                     UA_STATUSCODE_BADNODEIDUNKNOWN);
    level = add_variable("level", (struct node_spec){0});
    assert_true(node_is_watched(level));
    node_set_status(level, UA_STATUSCODE_GOOD);
    assert_int_equal(node_data_value(level).status, UA_STATUSCODE_BADWAITINGFORINITIALDATA);
    node_remove(level);
    node_unwatch(level);
    assert_null(space_lookup(space, &id));
}

static UA_StatusCode heard;

static void hear(struct waiter *waiter, UA_StatusCode status)
{
    (void)waiter;
    heard += status;
}

static void an_operation_outlasts_its_node_and_its_waiters(void **state)
{
    const struct operation model = {.node = add_variable("level", (struct node_spec){0})};
    struct waiter waiters[3] = {{.done = hear}, {.done = hear}, {.done = hear}};
    struct operation *read = operation_open(OPERATION_READ, &model, &waiters[0]);

    (void)state;
    assert_null(operation_open(OPERATION_READ, &model, &waiters[1]));
    assert_null(operation_open(OPERATION_READ, &model, &waiters[2]));
    operation_leave(&waiters[1]);
    node_remove(device);
    assert_null(read->node);
    operation_done(read, 1);
    assert_int_equal(heard, 2);
}

static UA_StatusCode convert(const UA_Variant *given, const UA_DataType *type)
{
    UA_Variant result;
    UA_StatusCode status = properties_convert(given, type, false, &result);

    assert_ptr_equal(result.type, status == UA_STATUSCODE_GOOD ? type : NULL);
    UA_Variant_clear(&result);
    return status;
}

static void a_number_changes_type_only_if_it_stays_the_same(void **state)
{
    const UA_StatusCode too_large = UA_STATUSCODE_BADOUTOFRANGE,
                        mismatch = UA_STATUSCODE_BADTYPEMISMATCH;

    (void)state;
    assert_int_equal(convert(SCALAR(DOUBLE, double, -128), TYPE(SBYTE)), 0);
    assert_int_equal(convert(SCALAR(DOUBLE, double, -0.0), TYPE(BYTE)), 0);
    assert_int_equal(convert(SCALAR(INT64, int64_t, INT64_MIN), TYPE(DOUBLE)), 0);
    assert_int_equal(convert(SCALAR(FLOAT, float, 0.5F), TYPE(DOUBLE)), 0);
    assert_int_equal(convert(SCALAR(INT16, int16_t, 128), TYPE(SBYTE)), too_large);
    assert_int_equal(convert(SCALAR(INT16, int16_t, -1), TYPE(UINT64)), too_large);
    assert_int_equal(convert(SCALAR(UINT64, uint64_t, UINT64_MAX), TYPE(INT64)), too_large);
    assert_int_equal(convert(SCALAR(UINT64, uint64_t, UINT64_MAX), TYPE(DOUBLE)), too_large);
    assert_int_equal(convert(SCALAR(INT64, int64_t, (INT64_C(1) << 53) + 1), TYPE(DOUBLE)),
                     too_large);
    assert_int_equal(convert(SCALAR(DOUBLE, double, 0.5), TYPE(INT64)), mismatch);
    assert_int_equal(convert(SCALAR(DOUBLE, double, 1e30), TYPE(INT64)), mismatch);
    assert_int_equal(convert(SCALAR(DOUBLE, double, NAN), TYPE(INT64)), mismatch);
    assert_int_equal(convert(SCALAR(DOUBLE, double, 0.1), TYPE(FLOAT)), mismatch);
    assert_int_equal(convert(SCALAR(INT32, int32_t, 1), TYPE(BOOLEAN)), mismatch);
    assert_int_equal(convert(&(UA_Variant){0}, NULL), mismatch);
}

static void permissions_are_inherited(void **state)
{
    struct node *level = add_variable("level", (struct node_spec){0});

    (void)state;
    assert_int_equal(node_permissions(level, 1), PERMIT_ALL);
    node_set_permissions(device, (uint8_t[]){PERMIT_ALL, 0}, 2);
    assert_int_equal(node_permissions(level, 1), 0);
    node_set_permissions(level, (uint8_t[]){0, PERMIT_READ}, 2);
    assert_int_equal(node_permissions(level, 1), PERMIT_READ);
    node_set_permissions(level, NULL, 2);
    assert_int_equal(node_permissions(level, 0), PERMIT_ALL);
}

static void the_label_of_a_write_only_variable_cannot_be_read(void **state)
{
    static const struct node_label labels[] = {{0, "keep"}, {1, "erase"}};
    struct node_spec spec = {.data_type = TYPE(INT64), .labels = labels, .label_count = 2};

    (void)state;
    assert_false(properties_text(add_variable("mode", spec))->is_write_only);
    spec.is_write_only = true;
    const struct node *text = properties_text(add_variable("reset", spec));

    assert_true(text->is_write_only);
    assert_false(text->is_writable);
}

#define TEST(name) cmocka_unit_test_setup_teardown(name, open_space, close_space)

int main(void)
{
    const struct CMUnitTest tests[] = {
        TEST(nodes_are_found_until_they_are_removed),
        TEST(a_watched_node_keeps_its_watchers_while_it_is_absent),
        TEST(an_operation_outlasts_its_node_and_its_waiters),
        TEST(a_number_changes_type_only_if_it_stays_the_same),
        TEST(permissions_are_inherited),
        TEST(the_label_of_a_write_only_variable_cannot_be_read),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
