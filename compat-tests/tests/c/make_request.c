/*
 * usage: make_request service-principal modifier padding
 *
 * Does the Kerberos half of a telnet client. Prints three lines of hex: an AP-REQ whose checksum
 * covers type 2 and the modifier, its subkey, and a KRB-CRED that forwards the user's tickets.
 * The ticket is grown by `padding` bytes of authorization data.
 */
#include <krb5.h>
#include <stdio.h>
#include <stdlib.h>

static krb5_context context;

static void check(krb5_error_code code)
{
    if (code) {
        fprintf(stderr, "%s\n", krb5_get_error_message(context, code));
        exit(1);
    }
}

static void print(const void *bytes, size_t length)
{
    for (size_t i = 0; i < length; i++)
        printf("%02x", ((const unsigned char *)bytes)[i]);
    printf("\n");
}

int main(int argc, char **argv)
{
    if (argc != 4)
        return 2;
    char pair[] = {2, atoi(argv[2])};
    krb5_data covered = {0, sizeof pair, pair}, request, forwarded;
    krb5_authdata padding = {0, 4242, atoi(argv[3]), calloc(1, atoi(argv[3]) + 1)};
    krb5_authdata *paddings[] = {&padding, NULL};
    krb5_creds wanted = {.authdata = padding.length ? paddings : NULL}, *ticket;
    krb5_auth_context auth = NULL;
    krb5_ccache cache;
    krb5_keyblock *subkey;

    check(krb5_init_context(&context));
    check(krb5_cc_default(context, &cache));
    check(krb5_cc_get_principal(context, cache, &wanted.client));
    check(krb5_parse_name(context, argv[1], &wanted.server));
    check(krb5_get_credentials(context, 0, cache, &wanted, &ticket));
    check(krb5_mk_req_extended(context, &auth, AP_OPTS_USE_SUBKEY, &covered, ticket, &request));
    check(krb5_auth_con_getsendsubkey(context, auth, &subkey));
    check(krb5_fwd_tgt_creds(context, auth, "localhost", wanted.client, wanted.server, cache, 1,
                             &forwarded));
    print(request.data, request.length);
    print(subkey->contents, subkey->length);
    print(forwarded.data, forwarded.length);
    return 0;
}
