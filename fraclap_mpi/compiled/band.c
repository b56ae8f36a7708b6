/* The points near the boundary: the nearest crossing of each, as in `geometry/nearest.py`, and
   their depths and normals, as in `geometry/boundary.py`. Vectors have one row for each axis. */
#include <math.h>
#include "lanes.h"

enum { NUMBER_BITS = 32, UNIT = 1 << 20 };
#define UNCLAIMED (1L << 62)
#define EACH_AXIS for (long axis = 0; axis < b->dim; axis++)

/* A block of the grid, and the boundary's crossings with grid lines. */
typedef struct {
    long dim, crossings;
    const long *start, *shape;
    const double *anchors, *normals;
} Boundary;

typedef struct { const char *inside; const double *reach; long *claims; } Claims;

INLINE void unravel(const Boundary *b, long flat, long *point) {
    for (long axis = b->dim - 1; axis > 0; flat /= b->shape[axis--]) point[axis] = flat % b->shape[axis] + b->start[axis];
    point[0] = flat + b->start[0];
}

/* Give a point a crossing if that is nearer than the one it has. Returns whether it was taken. */
INLINE int offer(const Boundary *b, const Claims *c, const long *point, long crossing) {
    long flat = 0;
    double squared = 0;
    EACH_AXIS {
        long local = point[axis] - b->start[axis];
        double arm = point[axis] - b->anchors[axis * b->crossings + crossing];
        if (local < 0 || local >= b->shape[axis]) return 0;
        flat = flat * b->shape[axis] + local;
        squared += arm * arm;
    }
    double distance = sqrt(squared);
    long claim = ((long)(distance * UNIT) << NUMBER_BITS) + crossing;
    if (distance >= c->reach[c->inside[flat] != 0] || claim >= c->claims[flat]) return 0;
    c->claims[flat] = claim;
    return 1;
}

/* Every crossing offers itself to the ends of its grid line, and at some depths along its normal. */
void offer_along_normals(const Boundary *b, const Claims *c, const double *depths, long count) {
    long point[3];
    for (long i = 0; i < b->crossings; i++) {
        const double *anchor = b->anchors + i, *normal = b->normals + i;
        EACH_AXIS point[axis] = floor(anchor[axis * b->crossings]);
        offer(b, c, point, i);
        EACH_AXIS point[axis] = ceil(anchor[axis * b->crossings]);
        offer(b, c, point, i);
        for (long k = 0; k < count; k++) {
            EACH_AXIS point[axis] = lrint(anchor[axis * b->crossings] + normal[axis * b->crossings] * depths[k]);
            offer(b, c, point, i);
        }
    }
}

/* Each active point offers `ours` to the point `step` further on, if that seems to lack one. */
long offer_to_neighbours(const Boundary *b, const Claims *c, const long *active, const long *ours, long count, long step, long *takers) {
    long size = 1, taken = 0, point[3];
    EACH_AXIS size *= b->shape[axis];
    for (long i = 0; i < count; i++) {
        long flat = active[i] + step;
        if (flat < 0 || flat >= size || c->claims[flat] <= ours[i] + ((UNIT + 1L) << NUMBER_BITS)) continue;
        unravel(b, flat, point);
        if (offer(b, c, point, ours[i] % (1L << NUMBER_BITS))) takers[taken++] = flat;
    }
    return taken;
}

void measure_band(const Boundary *b, long count, const long *points, const int32_t *nearest, const char *inside,
                  long *indices, double *depth, double *normal, double *anchor) {
    for (long i = 0; i < count; i++) {
        long point[3];
        double arm[3], side = inside[i] ? 1 : -1, squared = 0, to_plane = 0;
        unravel(b, points[i], point);
        EACH_AXIS {
            long at = axis * count + i, crossing = axis * b->crossings + nearest[i];
            indices[at] = point[axis], anchor[at] = b->anchors[crossing], normal[at] = b->normals[crossing];
            arm[axis] = point[axis] - anchor[at];
            squared += arm[axis] * arm[axis];
            to_plane += side * arm[axis] * normal[at];
        }
        double to_corner = sqrt(squared - b->dim > squared / 16 ? squared - b->dim : squared / 16);
        depth[i] = side * (to_corner > to_plane ? to_corner : to_plane);
        if (to_corner > to_plane && squared > 1) EACH_AXIS normal[axis * count + i] = arm[axis] * side / sqrt(squared);
    }
}
