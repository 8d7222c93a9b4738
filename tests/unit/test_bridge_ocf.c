/* OCF's links and representations, as nodes and back. In the JSON here, ' stands for ", and a
 * number with a point becomes a CBOR float. */
#include "tests/unit/sdt_support.h"

#include "base/json.h"
#include "bridge/coap/url.h"
#include "bridge/node.h"
#include "bridge/ocf/probe.h"
#include "bridge/ocf/resource.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

#define LINK(href, types) "{'href':'" href "','rt':[" types "],'if':['oic.if.a']}"
#define ONE_RESOURCE "[" LINK("/r", "'x.r'") "]"

static struct ocf_model model;
static struct ocf_resources set;
static struct ocf_links listed;

static void put_json(struct buf *out, const cJSON *node)
{
    if (cJSON_IsObject(node) || cJSON_IsArray(node)) {
        (cJSON_IsArray(node) ? cbor_put_array : cbor_put_map)(out, cJSON_GetArraySize(node));
        for (const cJSON *child = node->child; child; child = child->next) {
            if (child->string)
                cbor_put_text(out, child->string, strlen(child->string));
            put_json(out, child);
        }
    } else if (cJSON_IsString(node)) {
        cbor_put_text(out, node->valuestring, strlen(node->valuestring));
    } else if (cJSON_IsBool(node)) {
        cbor_put_boolean(out, cJSON_IsTrue(node));
    } else if (cJSON_IsNull(node)) {
        cbor_put_null(out);
    } else if (strchr(json_number_text(node), '.')) {
        cbor_put_double(out, node->valuedouble);
    } else {
        cbor_put_integer(out, strtoll(json_number_text(node), NULL, 10));
    }
}

static struct buf bytes_of(const char *json)
{
    char *text = strdup(json);
    struct buf out = {0};

    for (char *at = text; (at = strchr(at, '\''));)
        *at = '"';
    cJSON *root = json_parse(text, strlen(text));

    assert_non_null(root);
    put_json(&out, root);
    cJSON_Delete(root);
    free(text);
    return out;
}

static struct cbor_item *cbor_of(const char *json)
{
    struct buf bytes = bytes_of(json);
    const char *problem;
    struct cbor_item *item = cbor_decode(bytes.data, bytes.length, &problem);

    assert_non_null(item);
    buf_free(&bytes);
    return item;
}

static void ignore(struct ocf_resource *resource)
{
    (void)resource;
}

static void arrange(void)
{
    ocf_resources_arrange(&set, &listed, ocf_links_own_anchor(&listed, "AA"), ignore);
}

static void list(const char *json)
{
    struct cbor_item *reply = cbor_of(json);

    ocf_links_free(&listed);
    assert_null(ocf_links_parse(reply, &listed));
    cbor_free(reply);
    arrange();
}

static struct ocf_update deliver(const char *href, const char *json, bool is_notification)
{
    struct cbor_item *reply = cbor_of(json);
    struct ocf_update update =
        ocf_resource_update(ocf_resources_find(&set, href), reply, is_notification, 1);

    cbor_free(reply);
    return update;
}

static void answer(const char *href, const char *json)
{
    assert_null(deliver(href, json, false).problem);
}

static struct node *find(const char *id)
{
    return space_find(model.space, model.ns, id);
}

static struct node *get(const char *id)
{
    if (!find(id))
        fail_msg("there is no %s", id);
    return find(id);
}

static int64_t integer(const char *id)
{
    assert_int_equal(node_status(get(id)), UA_STATUSCODE_GOOD);
    assert_ptr_equal(node_value(get(id))->type, &UA_TYPES[UA_TYPES_INT64]);
    return *(const int64_t *)node_value(get(id))->data;
}

static size_t link_count(const char *id)
{
    const struct node_extras *extras = get(id)->extras;
    size_t count = 0;

    for (const struct node_link *link = extras ? extras->links : NULL; link; link = link->next)
        count += !link->is_inverse;
    return count;
}

static int set_up(void **state)
{
    (void)state;
    ocf_model_declare(&model, space_open());
    set = (struct ocf_resources){.model = &model};
    set.device =
        space_add(model.space, &(struct node_spec){.ns = model.ns, .id = "d", .name = "d"});
    return 0;
}

static int tear_down(void **state)
{
    (void)state;
    ocf_resources_clear(&set, ignore);
    assert_int_equal(set.value_count, 0);
    ocf_links_free(&listed);
    space_close(model.space);
    return 0;
}

static void only_the_devices_own_usable_links_are_shown(void **state)
{
    (void)state;
    list("[{'rt':['oic.wk.res'],'links':["
         "{'href':'/mine','rt':['x.a','x.a'],'anchor':'ocf://aa/x'},"
         "{'href':'/theirs','rt':['x.a'],'anchor':'ocf://bb'},"
         "{'href':'/oic/sec/doxm','rt':['oic.r.doxm']},{'href':'/oic/d','rt':['oic.wk.d']},"
         "{'href':'relative','rt':['x.a']},{'href':'/a//b','rt':['x.a']},"
         "{'href':'/a?b','rt':['x.a']},{'href':'/c','rt':['x/a']},{'href':'/e'},7]}]");
    assert_int_equal(listed.skipped, 6);
    assert_int_equal(set.count, 1);
    assert_string_equal(set.first->href, "/mine");
    assert_int_equal(set.first->aspect_count, 1);
}

static void an_endpoint_is_followed_only_on_the_host_that_answered(void **state)
{
    (void)state;
    static const struct {
        const char *endpoints;
        uint16_t port;
    } cases[] = {
        {"", 0},
        {"{'ep':'coap://192.0.2.9:7'}", 0},
        {"{'ep':'coaps://192.0.2.1:7'},{'ep':'coap+tcp://192.0.2.1:8'}", 0},
        {"{'ep':'coap://[2001:db8::1]:6'},{'ep':'coap://192.0.2.1:7'}", 7},
        {"{'ep':'coap://192.0.2.1:7'},{'ep':'coap://192.0.2.1'}", 0},
    };
    struct coap_url url;
    struct sockaddr_storage answered;

    assert_true(coap_url_parse("coap://192.0.2.1", &url) && coap_url_address(&url, &answered));
    for (size_t i = 0; i < COUNT(cases); i++) {
        struct cbor_item *reply = cbor_of(quoted("[{'href':'/a','eps':[%s]}]", cases[i].endpoints));

        assert_int_equal(ocf_links_other_port(reply, &answered), cases[i].port);
        cbor_free(reply);
    }
}

static void resources_get_names_that_tell_them_apart(void **state)
{
    (void)state;
    list("[" LINK("/a/bulb", "'x.r'") "," LINK("/light/1", "'x.r'") "]");
    assert_string_equal(node_name(get("d/a/bulb")), "Bulb");
    assert_string_equal(node_name(get("d/light/1")), "Light_1");
    list("[" LINK("/a/bulb", "'x.r'") "," LINK("/b/bulb", "'x.r'") "]");
    assert_string_equal(node_name(get("d/a/bulb")), "A_Bulb");
    assert_null(find("d/light/1"));
}

static void no_name_from_a_device_takes_another_nodes_identifier(void **state)
{
    (void)state;
    list("[" LINK("/a", "'x.r'") "]");
    answer("/a", "{'b':1}");
    list("[" LINK("/a", "'x.r'") "," LINK("/a/b", "'x.r'") "," LINK("/a/Aspects", "'x.r'") "]");
    answer("/a", "{'b':1,'URI':2,'b/c':3,'%-b':4,'Aspects':5}");
    answer("/a/b", "{'c':6}");
    assert_int_equal(integer("d/a/%-b"), 1);
    assert_int_equal(integer("d/a/%-URI"), 2);
    assert_int_equal(integer("d/a/b%2Fc"), 3);
    assert_int_equal(integer("d/a/%25-b"), 4);
    assert_int_equal(integer("d/a/%-%-Aspects"), 5);
    assert_int_equal(integer("d/a/b/c"), 6);
}

static void a_property_goes_to_the_aspect_that_must_own_it(void **state)
{
    (void)state;
    list("[" LINK("/one", "'oic.r.audio','x.a'") "," LINK("/two", "'x.a','x.b'") "]");
    answer("/one", "{'mute':true,'volume':3,'bass':1}");
    answer("/two", "{'bass':1}");
    assert_int_equal(link_count("d/one/Aspects/oic.r.audio/ParameterSet"), 2);
    assert_int_equal(link_count("d/one/Aspects/x.a/ParameterSet"), 1);
    assert_int_equal(link_count("d/two/Aspects/x.a/ParameterSet"), 0);
    assert_int_equal(integer("d/two/bass"), 1);
}

static void interfaces_and_definitions_decide_what_is_writable(void **state)
{
    (void)state;
    list("[" LINK("/a", "'oic.r.humidity'") ",{'href':'/s','rt':['oic.r.humidity'],"
                                            "'if':['oic.if.s','oic.if.baseline']}]");
    answer("/a", "{'humidity':40,'desiredHumidity':50,'step':1,'tag-pos-desc':'top'}");
    answer("/s", "{'desiredHumidity':50}");
    assert_true(get("d/a/desiredHumidity")->is_writable);
    assert_false(get("d/a/humidity")->is_writable);
    assert_false(get("d/a/step")->is_writable);
    assert_false(get("d/a/tag-pos-desc")->is_writable);
    assert_false(get("d/s/desiredHumidity")->is_writable);
}

static void a_variable_changes_its_type_only_if_it_must(void **state)
{
    (void)state;
    list(ONE_RESOURCE);
    answer("/r", "{'x':1,'list':[]}");
    answer("/r", "{'x':1.5,'list':[1,2.5]}");
    answer("/r", "{'x':2,'list':[]}");
    assert_ptr_equal(get("d/r/x")->data_type, &UA_TYPES[UA_TYPES_DOUBLE]);
    assert_true(*(const double *)node_value(get("d/r/x"))->data == 2);
    assert_ptr_equal(get("d/r/list")->data_type, &UA_TYPES[UA_TYPES_DOUBLE]);
    assert_int_equal(node_value(get("d/r/list"))->arrayLength, 0);

    answer("/r", "{'x':9007199254740993,'list':[5,'a']}");
    assert_int_equal(integer("d/r/x"), 9007199254740993);
    assert_int_equal(integer("d/r/list/0"), 5);
    answer("/r", "{'list':[]}");
    assert_null(find("d/r/list/0"));
}

static void what_a_reply_lacks_is_not_good(void **state)
{
    (void)state;
    list(ONE_RESOURCE);
    answer("/r", "{'a':1,'b':2,'c':{'d':3}}");
    assert_true(deliver("/r", "{'a':4}", true).is_partial);
    assert_int_equal(integer("d/r/b"), 2);
    answer("/r", "{'a':null}");
    assert_int_equal(node_status(get("d/r/a")), UA_STATUSCODE_BADNODATA);
    assert_int_equal(node_status(get("d/r/b")), UA_STATUSCODE_BADNODATA);
    assert_int_equal(node_status(get("d/r/c/d")), UA_STATUSCODE_BADNODATA);
    assert_false(deliver("/r", "{'a':4}", true).is_partial);
    for (int i = 0; i < 500; i++)
        answer("/r", quoted("{'k%d':1}", i));
    assert_in_range(set.value_count, 1, 40);
}

static void a_refused_reply_changes_nothing(void **state)
{
    (void)state;
    static const char twice[] = {'\xa2', 0x61, 'a', 2, 0x61, 'a', 3};
    const char *problem;
    struct cbor_item *reply = cbor_decode(twice, sizeof twice, &problem);

    list(ONE_RESOURCE);
    answer("/r", "{'a':1}");
    assert_contains(ocf_resource_update(set.first, reply, false, 1).problem, "twice");
    assert_contains(deliver("/r", "{'a':2,'':1}", false).problem, "name");
    assert_contains(deliver("/r", "{'a':2,'b':[[[[[[[[[1]]]]]]]]]}", false).problem, "nested");
    assert_int_equal(integer("d/r/a"), 1);
    cbor_free(reply);
}

static void a_device_has_a_limit_of_values(void **state)
{
    (void)state;
    struct buf links = {0}, many = {0};
    int accepted = 0;

    for (int i = 0; i < 10; i++)
        buf_printf(&links, "%c" LINK("/r%d", "'x.r'"), i ? ',' : '[', i);
    for (int i = 0; i < OCF_MAX_VALUES; i++)
        buf_printf(&many, "%c'p%d':1", i ? ',' : '{', i);
    buf_puts(&links, "]");
    buf_puts(&many, "}");
    list(links.data);
    for (struct ocf_resource *each = set.first; each; each = each->next)
        accepted += !deliver(each->href, many.data, false).problem;
    assert_int_equal(accepted, OCF_MAX_DEVICE_VALUES / OCF_MAX_VALUES);
    answer("/r0", many.data);
    buf_free(&links);
    buf_free(&many);
}

static void collections_may_link_to_each_other_and_to_themselves(void **state)
{
    (void)state;
    const char *both = "[" LINK("/c", "'oic.wk.col'") "," LINK("/c/c", "'oic.wk.col'") "]";

    list("[" LINK("/c", "'oic.wk.col'") "]");
    assert_true(deliver("/c", both, false).has_new_links);
    arrange();
    assert_false(deliver("/c", both, false).has_new_links);
    assert_true(deliver("/c/c", quoted("[{'links':%s}]", both), false).has_new_links);
    arrange();
    assert_int_equal(link_count("d/c/Aspects/oic.wk.col/Links"), 1);
    list("[]");
    assert_int_equal(set.count, 0);
}

/* NULL for `expected` if the write is to be refused. */
static void assert_update(const char *id, double number, const char *current, const char *expected)
{
    UA_Variant value;
    struct cbor_item *item = current ? cbor_of(current) : NULL;
    struct buf body = {0};

    UA_Variant_setScalar(&value, &number, &UA_TYPES[UA_TYPES_DOUBLE]);
    const struct operation write = {.node = get(id), .values = &value, .value_count = 1};

    assert_int_equal(ocf_properties_encode(&body, &write, item) == UA_STATUSCODE_GOOD,
                     expected != NULL);
    if (expected) {
        struct buf wanted = bytes_of(expected);

        assert_int_equal(body.length, wanted.length);
        assert_memory_equal(body.data, wanted.data, wanted.length);
        buf_free(&wanted);
    }
    buf_free(&body);
    cbor_free(item);
}

static void an_update_has_the_encoding_that_the_device_used(void **state)
{
    (void)state;
    list("[" LINK("/t", "'oic.r.temperature'") "]");
    answer("/t", "{'temperature':20}");
    assert_update("d/t/temperature", 21, NULL, "{'temperature':21}");
    assert_update("d/t/temperature", 21.5, NULL, "{'temperature':21.5}");
    answer("/t", "{'temperature':20.0}");
    assert_update("d/t/temperature", 21, NULL, "{'temperature':21.0}");
    assert_update("d/t/temperature", NAN, NULL, NULL);
}

static void a_nested_update_changes_one_value_of_the_fresh_property(void **state)
{
    (void)state;
    list(ONE_RESOURCE);
    answer("/r", "{'a':[{'x':1.5},{'x':2.5}],'b':1}");
    assert_update("d/r/a/1/x", 9, "{'a':[{'x':3.0,'y':[1.0]},{'x':2.5}],'b':2}",
                  "{'a':[{'x':3.0,'y':[1.0]},{'x':9.0}]}");
    assert_update("d/r/a/1/x", 9, "{'a':[{'x':3.0}]}", NULL);
    assert_update("d/r/a/1/x", 9, "{'a':[{'x':3.0},{'x':'off'}]}", NULL);
    assert_update("d/r/a/1/x", 9, "7", NULL);
}

static void a_probe_takes_only_content_with_a_whole_token(void **state)
{
    (void)state;
    uint8_t datagram[] = {0x48, 0x45, 0, 1, 7, 7, 7, 7, 7, 7, 7, 7};
    uint64_t token;

    assert_true(ocf_probe_parse(datagram, sizeof datagram, &token));
    assert_int_equal(token, 0x0707070707070707);
    assert_false(ocf_probe_parse(datagram, sizeof datagram - 1, &token));
    datagram[1] = 0x84;
    assert_false(ocf_probe_parse(datagram, sizeof datagram, &token));
}

#define TEST(name) cmocka_unit_test_setup_teardown(name, set_up, tear_down)

int main(void)
{
    const struct CMUnitTest tests[] = {
        TEST(only_the_devices_own_usable_links_are_shown),
        TEST(an_endpoint_is_followed_only_on_the_host_that_answered),
        TEST(resources_get_names_that_tell_them_apart),
        TEST(no_name_from_a_device_takes_another_nodes_identifier),
        TEST(a_property_goes_to_the_aspect_that_must_own_it),
        TEST(interfaces_and_definitions_decide_what_is_writable),
        TEST(a_variable_changes_its_type_only_if_it_must),
        TEST(what_a_reply_lacks_is_not_good),
        TEST(a_refused_reply_changes_nothing),
        TEST(a_device_has_a_limit_of_values),
        TEST(collections_may_link_to_each_other_and_to_themselves),
        TEST(an_update_has_the_encoding_that_the_device_used),
        TEST(a_nested_update_changes_one_value_of_the_fresh_property),
        TEST(a_probe_takes_only_content_with_a_whole_token),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
