// DPDK's own IPv6 lookups, for the benchmark that compares Seam's with them. Addresses pass as
// `void *`, since 24.11 changed their type.
#include "shim.h"

#include <rte_fib6.h>
#include <rte_lpm6.h>

void *seam_lpm6_create(uint32_t routes, uint32_t groups) {
	return rte_lpm6_create("lpm6", SOCKET_ID_ANY, &(struct rte_lpm6_config){.max_rules = routes, .number_tbl8s = groups});
}

int seam_lpm6_add(void *lpm, const void *prefix, uint8_t length, uint32_t next_hop) {
	return rte_lpm6_add(lpm, prefix, length, next_hop);
}

void seam_lpm6_lookup(void *lpm, void *addresses, int32_t *next_hops, uint32_t count) {
	rte_lpm6_lookup_bulk_func(lpm, addresses, next_hops, count);
}

void seam_lpm6_free(void *lpm) {
	rte_lpm6_free(lpm);
}

void *seam_fib6_create(uint32_t routes, uint32_t groups) {
	struct rte_fib6_conf conf = {.type = RTE_FIB6_TRIE, .max_routes = routes, .trie = {RTE_FIB6_TRIE_4B, groups}};
	return rte_fib6_create("fib6", SOCKET_ID_ANY, &conf);
}

int seam_fib6_add(void *fib, const void *prefix, uint8_t length, uint32_t next_hop) {
	return rte_fib6_add(fib, prefix, length, next_hop);
}

void seam_fib6_lookup(void *fib, void *addresses, uint64_t *next_hops, uint32_t count) {
	rte_fib6_lookup_bulk(fib, addresses, next_hops, count);
}

void seam_fib6_free(void *fib) {
	rte_fib6_free(fib);
}
