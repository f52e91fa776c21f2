#define VECTOR_BYTES 32
#include "exports.h"
