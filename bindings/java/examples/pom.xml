<?xml version="1.0" encoding="UTF-8"?>
<project xmlns="http://maven.apache.org/POM/4.0.0" xmlns:xsi="http://www.w3.org/2001/XMLSchema-instance"
         xsi:schemaLocation="http://maven.apache.org/POM/4.0.0 http://maven.apache.org/xsd/maven-4.0.0.xsd">
  <modelVersion>4.0.0</modelVersion>

  <parent>
    <groupId>io.flecc</groupId>
    <artifactId>flecc-parent</artifactId>
    <version>0.1.0</version>
    <relativePath>..</relativePath>
  </parent>

  <artifactId>flecc-examples</artifactId>
  <name>Flecc examples</name>
  <description>A component over a JDBC table, and the tests that use the jar from other processes</description>

  <properties>
    <maven.install.skip>true</maven.install.skip>
    <maven.javadoc.skip>true</maven.javadoc.skip>
    <skipTests>false</skipTests>
    <flecc.root>${project.basedir}/../../..</flecc.root>
    <demo.output>release</demo.output>
    <demo.skip>${skipTests}</demo.skip>
  </properties>

  <dependencies>
    <dependency>
      <groupId>io.flecc</groupId>
      <artifactId>flecc</artifactId>
      <version>${project.version}</version>
    </dependency>
    <dependency>
      <groupId>io.flecc</groupId>
      <artifactId>flecc-airline</artifactId>
      <version>${project.version}</version>
      <scope>test</scope>
    </dependency>
    <dependency>
      <groupId>com.h2database</groupId>
      <artifactId>h2</artifactId>
      <version>2.6.260</version>
      <scope>test</scope>
    </dependency>
  </dependencies>

  <build>
    <plugins>
      <plugin>
        <groupId>org.codehaus.mojo</groupId>
        <artifactId>exec-maven-plugin</artifactId>
        <version>${exec.version}</version>
        <executions>
          <execution>
            <id>build-rust-agents</id>
            <phase>pre-integration-test</phase>
            <goals>
              <goal>exec</goal>
            </goals>
            <configuration>
              <skip>${demo.skip}</skip>
              <executable>cargo</executable>
              <workingDirectory>${flecc.root}</workingDirectory>
              <commandlineArgs>build --locked --release --package airline-demo</commandlineArgs>
            </configuration>
          </execution>
        </executions>
      </plugin>
      <plugin>
        <artifactId>maven-surefire-plugin</artifactId>
        <configuration>
          <systemPropertyVariables>
            <flecc.test.root>${flecc.root}</flecc.test.root>
            <flecc.test.cargoOutput>${demo.output}</flecc.test.cargoOutput>
            <flecc.test.mavenHome>${maven.home}</flecc.test.mavenHome>
            <flecc.test.repository>${settings.localRepository}</flecc.test.repository>
          </systemPropertyVariables>
        </configuration>
        <executions>
          <!-- These tests need the packaged jar. -->
          <execution>
            <id>default-test</id>
            <phase>integration-test</phase>
          </execution>
        </executions>
      </plugin>
    </plugins>
  </build>

  <profiles>
    <!-- The build of the unoptimised library has built the Rust agents too. -->
    <profile>
      <id>cargo-dev</id>
      <activation>
        <property>
          <name>flecc.cargo.profile</name>
          <value>dev</value>
        </property>
      </activation>
      <properties>
        <demo.output>debug</demo.output>
        <demo.skip>true</demo.skip>
      </properties>
    </profile>
  </profiles>
</project>
