/* The commands `certificates`, `trust` and `distrust`. They work on the files alone, so it does not
 * matter whether the bridge runs. */
#include "bridge/app/app.h"

#include "base/memory.h"
#include "base/table.h"
#include "bridge/ua/pki.h"

#include <errno.h>
#include <stdlib.h>
#include <strings.h>
#include <time.h>
#include <unistd.h>

#define MIN_PREFIX 8

static int cannot_read(const char *state_dir)
{
    return cmd_say(CMD_FAILED, "cannot read %s/pki: %s; run this as root, or as the bridge's user",
                   state_dir, strerror(errno));
}

static void add_row(struct table *table, const char *state,
                    const struct pki_certificate *certificate)
{
    char until[sizeof "2026-01-01"] = "?";
    struct tm date;

    if (gmtime_r(&certificate->valid_until, &date))
        (void)strftime(until, sizeof until, "%Y-%m-%d", &date);
    table_cell(table, "%s", state);
    table_cell(table, "%s", certificate->thumbprint);
    table_cell(table, "%s", until);
    table_cell(table, "%s", certificate->uri);
    table_cell(table, "%s", certificate->subject);
}

static int list_certificates(const char *state_dir)
{
    static const char *const headings[] = {"STATE", "THUMBPRINT", "VALID UNTIL",
                                           "URI",   "SUBJECT",    NULL};
    struct table table = {.alignment = "lllll"};
    char *own_path = memory_format("%s/" PKI_OWN_CERTIFICATE, state_dir);
    struct pki_certificate own, *certificates;
    UA_ByteString bytes;
    struct buf out = {0};
    int status = CMD_OK;
    size_t count;

    table_heading(&table, headings);
    if (pki_read_file(own_path, &bytes) && pki_describe(&bytes, &own))
        add_row(&table, "own", &own);
    for (enum pki_list list = PKI_TRUSTED; list <= PKI_REJECTED && status == CMD_OK; list++) {
        if (!pki_read_list(state_dir, list, &certificates, &count))
            status = cannot_read(state_dir);
        for (size_t i = 0; i < count; i++)
            add_row(&table, pki_list_names[list], &certificates[i]);
        free(certificates);
    }
    table_finish(&table, &out);
    if (status == CMD_OK)
        status = cmd_print(&out);
    buf_free(&out);
    UA_ByteString_clear(&bytes);
    free(own_path);
    return status;
}

static int move(const char *state_dir, const char *prefix, enum pki_list to)
{
    enum pki_list from = to == PKI_TRUSTED ? PKI_REJECTED : PKI_TRUSTED;
    struct pki_certificate *certificates, *found = NULL;
    size_t count, matches = 0;
    int status = CMD_OK;

    if (!pki_become_owner(state_dir))
        return CMD_FAILED;
    bool is_read = pki_read_list(state_dir, from, &certificates, &count);

    for (size_t i = 0; i < count && strlen(prefix) >= MIN_PREFIX; i++) {
        if (strncasecmp(certificates[i].thumbprint, prefix, strlen(prefix)) == 0) {
            found = &certificates[i];
            matches++;
        }
    }
    if (!is_read)
        status = cannot_read(state_dir);
    else if (matches != 1)
        status =
            cmd_say(CMD_BAD_USAGE,
                    "%s %s certificate has the thumbprint %s; give at least %d digits of one "
                    "that `ipe-bridge certificates` lists",
                    matches ? "more than one" : "no", pki_list_names[from], prefix, MIN_PREFIX);
    else if (!pki_move(state_dir, found->thumbprint, to))
        status = cmd_say(CMD_FAILED,
                         "cannot move the certificate: %s; run this as root, or as the "
                         "bridge's user",
                         strerror(errno));
    else
        printf("%s %s\n", pki_list_names[to], found->thumbprint);
    free(certificates);
    return status;
}

static int trust_file(const char *state_dir, const char *path)
{
    struct pki_certificate certificate;
    UA_ByteString bytes;
    int status = CMD_OK;

    if (!pki_read_file(path, &bytes) || !pki_describe(&bytes, &certificate))
        status = cmd_say(CMD_BAD_USAGE, "%s holds no certificate; give an X.509 one, in DER or PEM",
                         path);
    else if (!pki_become_owner(state_dir))
        status = CMD_FAILED;
    else if (!pki_add(state_dir, PKI_REJECTED, &bytes))
        status = cmd_say(CMD_FAILED, "cannot write in %s/pki: %s; run this as the bridge's user",
                         state_dir, strerror(errno));
    else
        status = move(state_dir, certificate.thumbprint, PKI_TRUSTED);
    UA_ByteString_clear(&bytes);
    return status;
}

static int run(const struct cmd_call *call)
{
    struct bridge_config *config = bridge_config_of_call(call, false);
    int status;

    if (!config)
        return CMD_BAD_USAGE;
    const char *state_dir = config->file.state_dir;

    if (pki_is_newer(state_dir))
        status = cmd_say(CMD_FAILED, PKI_NEWER_MESSAGE, state_dir);
    else if (call->cmd == &bridge_cmd_certificates)
        status = list_certificates(state_dir);
    else if (call->cmd == &bridge_cmd_distrust)
        status = move(state_dir, call->operands[0], PKI_REJECTED);
    else if (access(call->operands[0], F_OK) == 0)
        status = trust_file(state_dir, call->operands[0]);
    else
        status = move(state_dir, call->operands[0], PKI_TRUSTED);
    bridge_config_free(config);
    return status;
}

const struct cmd bridge_cmd_certificates = {
    .name = "certificates",
    .synopsis = "-c FILE",
    .summary = "List the bridge's own, the trusted and the rejected certificates",
    .options = {BRIDGE_CONFIG_OPTION},
    .run = run,
};

const struct cmd bridge_cmd_trust = {
    .name = "trust",
    .synopsis = "-c FILE THUMBPRINT|CERTIFICATE",
    .summary = "Trust a rejected certificate, or one in a file",
    .details = "Compare the thumbprint with the one that the client shows. The first 8 digits are\n"
               "enough here. The client can connect at once.",
    .options = {BRIDGE_CONFIG_OPTION},
    .min_operands = 1,
    .max_operands = 1,
    .run = run,
};

const struct cmd bridge_cmd_distrust = {
    .name = "distrust",
    .synopsis = "-c FILE THUMBPRINT",
    .summary = "Stop trusting a certificate",
    .details =
        "A client that uses it loses its sessions within seconds. To end a virtual client's\n"
        "session with a server that uses it, restart the bridge.",
    .options = {BRIDGE_CONFIG_OPTION},
    .min_operands = 1,
    .max_operands = 1,
    .run = run,
};
