/* SPDX-License-Identifier: GPL-2.0 */
#ifndef GOK_CGROUP_H
#define GOK_CGROUP_H

struct mem_cgroup;
struct shrinker;

struct gok_cgroup_mark *gok_cgroup_mark(struct mem_cgroup *memcg, struct shrinker *shrinker);
void gok_cgroup_unmark(struct gok_cgroup_mark *mark);

#endif /* GOK_CGROUP_H */
