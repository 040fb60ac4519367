// MRPT's ICP-SLAM (Debian's libmrpt-slam-dev) on raw scans and odometry.
// Usage: mrpt_icp MAP DECIMATION GATE EVERY_SCAN CAP_SECONDS SENSOR_X < scans
// MAP is points or grid. The other settings are those of MRPT's own demo.
// A scan is binary doubles: stamp, odometry x y yaw, mid-angle, aperture, n, and n ranges (0: none).
// Prints "P x y yaw ms" for each scan, and "M peak_kilobytes".
#include <mrpt/maps/COccupancyGridMap2D.h>
#include <mrpt/maps/CSimplePointsMap.h>
#include <mrpt/obs/CObservation2DRangeScan.h>
#include <mrpt/obs/CObservationOdometry.h>
#include <mrpt/slam/CMetricMapBuilderICP.h>

#include <chrono>
#include <cstdio>
#include <fstream>
#include <iostream>

int main(int, char** argv) {
  using namespace mrpt;
  slam::CMetricMapBuilderICP slam;
  auto& options = slam.ICP_options;
  options.matchAgainstTheGrid = std::string(argv[1]) == "grid";
  if (options.matchAgainstTheGrid) {
    maps::COccupancyGridMap2D::TMapDefinition grid;
    grid.resolution = 0.04;
    grid.insertionOpts.maxDistanceInsertion = 25;
    options.mapInitializers.push_back(grid);
  } else {
    maps::CSimplePointsMap::TMapDefinition points;
    points.insertionOpts.minDistBetweenLaserPoints = 0.05;
    points.insertionOpts.isPlanarMap = true;
    options.mapInitializers.push_back(points);
  }
  const bool every_scan = std::stoi(argv[4]);
  options.localizationLinDistance = every_scan ? 0.0 : 0.2;
  options.localizationAngDistance = every_scan ? 0.0 : DEG2RAD(5.0);
  options.insertionLinDistance = 1.2;
  options.insertionAngDistance = DEG2RAD(45.0);
  options.minICPgoodnessToAccept = 0.4;
  slam.ICP_params.maxIterations = 80;
  slam.ICP_params.corresponding_points_decimation = std::stoi(argv[2]);
  slam.ICP_params.thresholdDist = std::stod(argv[3]);
  slam.ICP_params.thresholdAng = DEG2RAD(5.0);
  slam.ICP_params.ALFA = 0.8;
  slam.ICP_params.smallestThresholdDist = 0.05;
  slam.ICP_params.onlyUniqueRobust = true;
  slam.setMinLoggingLevel(system::LVL_ERROR);
  slam.initialize();

  double head[7], spent = 0;
  while (spent < std::stod(argv[5]) && std::fread(head, sizeof head, 1, stdin)) {
    std::vector<double> ranges(head[6]);
    if (!std::fread(ranges.data(), sizeof(double), ranges.size(), stdin)) break;
    auto wheels = obs::CObservationOdometry::Create();
    auto scan = obs::CObservation2DRangeScan::Create();
    wheels->timestamp = scan->timestamp = Clock::fromDouble(head[0]);
    wheels->odometry = poses::CPose2D(head[1], head[2], head[3]);
    scan->sensorPose = poses::CPose3D(std::stod(argv[6]), 0, 0, head[4], 0, 0);
    scan->aperture = head[5];
    scan->resizeScan(ranges.size());
    for (size_t beam = 0; beam < ranges.size(); ++beam) {
      scan->setScanRange(beam, ranges[beam]);
      scan->setScanRangeValidity(beam, ranges[beam] > 0);
    }
    const auto start = std::chrono::steady_clock::now();
    slam.processObservation(wheels);
    slam.processObservation(scan);
    const std::chrono::duration<double> took = std::chrono::steady_clock::now() - start;
    spent += took.count();
    const auto pose = slam.getCurrentPoseEstimation()->getMeanVal();
    std::printf("P %.6f %.6f %.6f %.6f\n", pose.x(), pose.y(), pose.yaw(), 1e3 * took.count());
  }
  std::ifstream status("/proc/self/status");
  for (std::string word; status >> word;) {
    if (word == "VmHWM:" && status >> word) std::printf("M %s\n", word.c_str());
  }
}
