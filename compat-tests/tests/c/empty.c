/* A library that stands for one of which only the presence matters. */
int nothing;
