#define VECTOR_BYTES 64
#include "exports.h"
