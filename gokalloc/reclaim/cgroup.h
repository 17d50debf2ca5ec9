/* SPDX-License-Identifier: GPL-2.0 */
#ifndef GOK_CGROUP_H
#define GOK_CGROUP_H

struct mem_cgroup;
struct shrinker;

struct gok_cgroup_lru *gok_cgroup_list(struct mem_cgroup *memcg, struct shrinker *shrinker);
void gok_cgroup_unlist(struct gok_cgroup_lru *entry);

#endif /* GOK_CGROUP_H */
