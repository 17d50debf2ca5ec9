// SPDX-License-Identifier: GPL-2.0
/* Noting where a new scan object's pointers are. layout.h has the format. */
#include "runtime/layout.h"

/*
 * The type repeats over all the usable size, which starts out zeroed. Each slot
 * has whole bytes, so that two CPUs never write the same one.
 */
void gok_layout_set(struct gok_span *span, unsigned int index, const struct gok_type *type)
{
	unsigned int n = gok_layout_stride(span->class);
	u8 *bytes = gok_span_layout(span, index);
	const struct gok_field *field;
	u64 element = 0, bits = 0;
	struct gok_object obj;
	size_t at;

	gok_object_in(span, index, &obj);
	if (!gok_has_heap_bits(span)) {
		*gok_malloc_header(&obj) = type;
		return;
	}
	for (field = type->fields; field < type->fields + type->nr_fields; field++)
		for (at = 0; at < field->count; at++)
			element |= BIT_ULL(field->offset / sizeof(void *) + at);
	for (at = 0; at < obj.size; at += type->size)
		bits |= element << at / sizeof(void *);
	bits &= GENMASK_ULL(obj.size / sizeof(void *) - 1, 0);
	for (; n--; bits >>= BITS_PER_BYTE)
		*bytes++ = bits;
}
