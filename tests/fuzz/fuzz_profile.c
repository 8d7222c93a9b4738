/* A profile that loads must print as one that loads the same, and make valid JSON for the CSE. */
#include "base/json.h"
#include "sdt/flex.h"
#include "sdt/profile.h"
#include "sdt/sdtxml.h"

#include <stdint.h>
#include <stdlib.h>
#include <string.h>

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

static void check_json_and_free(struct buf *text)
{
    cJSON *root = json_parse(text->data, text->length);
    if (!root)
        abort();
    cJSON_Delete(root);
    buf_free(text);
}

static void check(const struct sdt_profile *profile)
{
    struct diag_list problems = {0};
    struct buf text = {0};
    struct buf form = {0};

    sdt_profile_print(&text, profile);
    struct sdt_profile *copy = sdt_profile_parse(text.data, text.length, "copy.json", &problems);
    if (!copy || !sdt_profile_equal(profile, copy))
        abort();
    sdt_profile_unref(copy);
    check_json_and_free(&text);

    sdt_flex_description(&text, profile, USEC_PER_SEC, NULL);
    check_json_and_free(&text);
    sdt_flex_export_acme(&text, &profile, 1);
    check_json_and_free(&text);
    sdt_xml_export(&text, &profile, 1);
    if (!sdt_xml_import(&form, text.data, text.length, "fuzz.xml", NULL, &problems))
        abort();
    buf_free(&form);
    buf_free(&text);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    struct diag_list problems = {0};
    struct sdt_profile *profile =
        sdt_profile_parse((const char *)data, size, "fuzz.json", &problems);

    if ((profile == NULL) != (problems.count > 0))
        abort();
    if (profile)
        check(profile);
    sdt_profile_unref(profile);
    diag_free(&problems);
    return 0;
}
