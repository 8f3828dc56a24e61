// PROGRAM SEEDS: runs a target on each line of a file, and on the same mutations of them every
// time. In a line, "\n" stands for a line break.
#include "target.h"

#include <fstream>
#include <random>
#include <string>
#include <vector>

int main(int argc, char **argv) {
  HOLDS(argc == 2);
  std::vector<std::string> seeds;
  std::ifstream file(argv[1]);
  for (std::string line; std::getline(file, line);) {
    for (size_t at = 0; (at = line.find("\\n", at)) != std::string::npos;) {
      line.replace(at, 2, "\n");
    }
    seeds.push_back(line);
  }
  HOLDS(!seeds.empty());

  std::mt19937 random(1);
  for (size_t round = 0; round < 10000; ++round) {
    std::string input = seeds[round % seeds.size()];
    for (size_t edits = round < seeds.size() ? 0 : 1 + random() % 3; edits != 0; --edits) {
      const std::string &donor = seeds[random() % seeds.size()];
      const size_t place = random() % (input.size() + 1);
      const std::string pieces[] = {donor.substr(random() % (donor.size() + 1), random() % 6),
                                    std::string(1, static_cast<char>(random())),
                                    std::string(random() % 40, '9'), ""};
      input.replace(place, random() % 3, pieces[random() % std::size(pieces)]);
    }
    // With nothing after it, so that a sanitizer sees a read past the end.
    const std::vector<char> exact(input.begin(), input.end());
    check_input({exact.data(), exact.size()});
  }
}
