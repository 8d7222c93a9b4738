/* Keeps the JSON Schema's keys and words in step with the loader's, and the manual with both. */
#include "tests/unit/sdt_support.h"

#include "base/text.h"
#include "sdt/load/loader.h"

#include <stdlib.h>
#include <string.h>

/* A NULL definition is the top; a NULL key compares the object's keys, and another its words. */
static const struct {
    const char *definition;
    const char *key;
    const char *const *words;
} lists[] = {
    {NULL, NULL, load_profile_keys},         {"line", NULL, load_line_keys},
    {"rules", NULL, load_rule_keys},         {"range", NULL, load_range_keys},
    {"clue", NULL, load_clue_keys},          {"module", NULL, load_module_keys},
    {"point", NULL, load_point_keys},        {"registerType", "", sdt_table_names},
    {"line", "format", sdt_format_names},    {"rules", "writeFunction", load_write_functions},
    {"module", "class", sdt_standard_names}, {"point", "type", sdt_type_names},
    {"point", "order", sdt_order_names},     {"point", "sign", load_signs},
};

static void assert_same_words(const cJSON *listed, const char *const *words)
{
    int count = json_member(listed, "$schema") ? 1 : 0;
    for (; *words; words++, count++) {
        const cJSON *item = listed ? listed->child : NULL;
        while (item && strcmp(item->string ? item->string : item->valuestring, *words) != 0)
            item = item->next;
        if (!item)
            fail_msg("the schema lacks \"%s\"", *words);
    }
    assert_int_equal(cJSON_GetArraySize(listed), count);
}

static void the_schema_has_the_loaders_keys_and_no_others(void **state)
{
    (void)state;
    struct diag_list problems = {0};
    cJSON *schema = json_load_file("sdt/schema/profile.schema.json", &problems);

    for (size_t i = 0; i < COUNT(lists); i++) {
        const char *key = lists[i].key;
        const cJSON *object = schema;
        if (lists[i].definition)
            object = json_member(json_member(schema, "definitions"), lists[i].definition);
        if (key && key[0])
            object = json_member(json_member(object, "properties"), key);
        assert_same_words(json_member(object, key ? "enum" : "properties"), lists[i].words);
    }
    cJSON_Delete(schema);
}

static void the_manual_names_every_key_and_word(void **state)
{
    (void)state;
    struct diag_list problems = {0};
    char *manual =
        text_read_file("docs/profiles.md", JSON_MAX_FILE_SIZE, TEXT_UNICODE_ONLY, &problems);
    assert_non_null(manual);
    for (size_t i = 0; i < COUNT(lists); i++) {
        for (const char *const *word = lists[i].words; *word; word++)
            assert_contains(manual, quoted("`%s`", *word));
    }
    free(manual);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(the_schema_has_the_loaders_keys_and_no_others),
        cmocka_unit_test(the_manual_names_every_key_and_word),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
